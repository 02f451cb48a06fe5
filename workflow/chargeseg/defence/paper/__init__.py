"""The paper's methods: caps, clustering, iterative splitting, and column and constraint generation."""
