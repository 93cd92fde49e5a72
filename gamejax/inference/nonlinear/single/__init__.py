"""The sampler of one curve that the joint fits use."""
