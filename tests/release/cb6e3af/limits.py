def constrain(model):
    model.add_constraints(model.variables["load_change"] <= 8, name="feeder_limit")
