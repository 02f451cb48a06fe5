"""The commands of `chargeseg`. Each module has a `main` that takes the arguments after its name."""
