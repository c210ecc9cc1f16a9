"""The engines that turn a model into draws, behind one interface."""
