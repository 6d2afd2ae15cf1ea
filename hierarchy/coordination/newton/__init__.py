"""An interior-point method whose Newton step is eliminated along the tree of operators."""
