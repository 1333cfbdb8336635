"""The ξ block: from measured displacements to a sparse ODE."""
