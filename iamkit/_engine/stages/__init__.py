"""What the stages of `Loop.step` call: plug-ins, the values that they read, and checks on what they return."""
