"""CasADi functions as machine code, through LLVM. No compiler need be installed: LLVM comes as a wheel."""
