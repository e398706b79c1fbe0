"""A search's state, to and from a checkpoint."""

from __future__ import annotations

import math

from mgcompile.plan import topology
from mgcompile.plan.reader import read_plan
from mgcompile.presolve.graph import Piece
from mgcompile.search.branch_and_bound import Branch
from mgcompile.search.certification import Certifier
from mgcompile.search.checkpoint import (
    Saved,
    from_masks,
    numbering,
    pack_branch,
    to_masks,
    unpack_branch,
)
from mgcompile.search.count import CountSearch
from mgcompile.search.oracle import Conflict, Cut
from mgcompile.search.spectral import Spectral


def snapshot(
    counting: CountSearch, spectral: Spectral | None, certifier: Certifier | None, bound: float | None
) -> Saved:
    oracle, graph = counting.oracle, counting.oracle.graph
    # Under the spectral objective the proof of the count needs its own plan back, too.
    best, most = (
        topology.plan_names(graph.case, graph.closed(plan)) if plan else {}
        for plan in ((spectral or counting).best, counting.best if spectral else None)
    )
    return Saved(
        closed_lines=best.get("closed_lines"),
        built_units=best.get("built_units", []),
        most_islands_lines=most.get("closed_lines"),
        most_islands_units=most.get("built_units", []),
        bound=bound,
        numbering=numbering(graph),
        target=counting.tree.target,
        doubted=list(counting.tree.unresolved),
        branches=list(map(pack_branch, counting.tree.stack)),
        spectral_branches=list(map(pack_branch, spectral.stack)) if spectral else [],
        spectral_doubted=bool(spectral and spectral.unresolved),
        cuts=[
            *(to_masks(cut) for cuts in oracle.cuts.values() for cut in cuts),
            *(
                pack_branch(Branch(boxes, paid, banned))
                for boxes, paid, banned, surplus in counting.benders.master.conflicts
                if surplus == math.inf
            ),
        ],
        failed=list(map(to_masks, sorted(oracle.failed))),
        depth=certifier.depth if certifier else 0,
        rejected=certifier.rejected if certifier else 0,
    )


def resume(
    counting: CountSearch, spectral: Spectral | None, certifier: Certifier | None, saved: Saved
) -> None:
    oracle, graph = counting.oracle, counting.oracle.graph
    # Saved plans passed every test when they were found, and the last one is rechecked at the end.
    for lines, units in (
        (saved.closed_lines, saved.built_units),
        (saved.most_islands_lines, saved.most_islands_units),
    ):
        if lines is not None:
            names = {"closed_lines": lines, "built_units": units}
            counting.offer(plan := graph.layout(read_plan(graph.case, names)))
            if spectral:
                spectral.offer(plan)
    if saved.numbering != numbering(graph):
        return
    if certifier:
        certifier.depth, certifier.rejected = max(certifier.depth, saved.depth), saved.rejected
        if oracle.states is not certifier.states:
            oracle.use(certifier.states)
    for cut in saved.cuts:
        if len(cut) == len(Cut._fields):
            oracle.add_cut(Cut(*from_masks(cut)))
        else:
            counting.benders.master.exclude(Conflict(*unpack_branch(cut)))
    oracle.failed.update(Piece(*from_masks(piece)) for piece in saved.failed)
    counting.tree.target, counting.tree.unresolved = (
        saved.target,
        (int(saved.doubted[0]), saved.doubted[1]),
    )
    counting.tree.stack = list(map(unpack_branch, saved.branches))
    counting.offer(None)
    if spectral:
        spectral.stack = list(map(unpack_branch, saved.spectral_branches))
        spectral.unresolved = saved.spectral_doubted
