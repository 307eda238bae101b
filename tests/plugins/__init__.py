"""The built-in methods against real servers, and the extensions to the contract that they use."""
