"""From a case and its states to matrices, and from matrices to problems."""
