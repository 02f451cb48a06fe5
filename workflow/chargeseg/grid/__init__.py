"""From a network and its fleets' load to the operating points that are attacked."""
