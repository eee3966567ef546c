"""`lowrank`: a Gramian as Z Zᵀ, with X never formed. It alone needs scipy, which is slow to import."""
