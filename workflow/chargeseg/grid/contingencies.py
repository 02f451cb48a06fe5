from chargeseg.grid.circuit import choose_outages

__all__ = ["choose_outages"]
