"""One candidate system from data: by regression, or by refinement on simulation error."""
