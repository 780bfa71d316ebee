"""The Slim-tree and the paper's scores."""
