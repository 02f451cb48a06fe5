from chargeseg.solver import IntegerProgram

__all__ = ["IntegerProgram"]
