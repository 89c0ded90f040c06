"""The live page, the reports, and the plots and tables that they share with the terminal."""
