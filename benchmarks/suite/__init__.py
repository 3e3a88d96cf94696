"""The asv suite, and the workloads that the other benchmark scripts share with it."""
