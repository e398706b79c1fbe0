import pytest

from mgcompile.dispatch import row_generation


@pytest.fixture
def lps(monkeypatch):
    """For each batch that is solved, how many LPs that took. More than one means rows were added lazily."""
    counts, solve, build = [], row_generation.IslandSolver.solve, row_generation.IslandLp

    def solving(*arguments, **options):
        counts.append(0)
        return solve(*arguments, **options)

    def building(*arguments):
        counts[-1] += 1
        return build(*arguments)

    monkeypatch.setattr(row_generation.IslandSolver, "solve", solving)
    monkeypatch.setattr(row_generation, "IslandLp", building)
    return counts
