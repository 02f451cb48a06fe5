"""The paper's methods: clustering, iterative splitting, and column and constraint generation."""
