"""Tag SNPs: multi-marker r², the rules that reach it, and the choice of tags."""
