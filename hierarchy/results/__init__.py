"""The dataset, summary, audit and report of a run."""
