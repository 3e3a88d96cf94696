"""Engines, starts, the search over them, and the cost model that guides it."""
