"""A system near one operating point: its steady states, its linear model, and what an engineer reads off that."""
