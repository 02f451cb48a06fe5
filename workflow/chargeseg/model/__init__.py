"""The paper's model, equation by equation."""
