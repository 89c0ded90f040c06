"""`python -m opcua_softsensor` is the `softsensor` command."""

from opcua_softsensor.cli import main

if __name__ == "__main__":
    main()
