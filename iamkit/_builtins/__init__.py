"""The plug-ins that come with the kernel. They derive from the same base classes as any other plug-in."""
