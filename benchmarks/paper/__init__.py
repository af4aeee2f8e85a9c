"""The comparison of the paper that introduced the method, rerun."""
