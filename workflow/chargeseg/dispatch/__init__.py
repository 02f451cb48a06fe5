"""From a network and its charging load to the operating points that are attacked."""
