"""A Kubernetes for the tests. The control plane and DNS are real; kubelet.py stands in for the nodes."""
