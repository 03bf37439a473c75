"""The run folder and the bundles in it, wherever the run takes place."""
