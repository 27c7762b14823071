"""Look at a site from beside the agent: the work behind `check`, `watch` and `status`. Nothing here writes to disk."""
