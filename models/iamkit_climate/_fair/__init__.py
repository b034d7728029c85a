"""FaIR 2.2 as a climate part."""
