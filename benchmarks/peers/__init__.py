"""lindkit beside QuTiP and dynamiqs, at equal error."""
