"""Copy-number calling: normalising, emissions, the HMM, haplotypes, regions and QC."""
