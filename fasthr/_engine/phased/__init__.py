"""Lines that share a phase: what they share is fitted here, between the clusters' sweeps."""
