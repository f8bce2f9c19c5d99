"""The methods whose cost grows more slowly than T‖𝓛‖."""
