"""The manifold, the optimizer and the linear algebra and threads beneath them."""
