"""The native engine: the posterior as machine code, sampled by nutpie. Only this folder knows llvmlite."""
