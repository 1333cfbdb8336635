"""The transport form: compartments that translate, so that G = 0 holds exactly."""
