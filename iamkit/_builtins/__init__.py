"""The plug-ins that come with the kernel. They use the same hooks as any other."""
