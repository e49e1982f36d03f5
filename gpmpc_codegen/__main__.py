"""`python -m gpmpc_codegen` is `gpmpc`."""

from gpmpc_codegen.cli.app import main

if __name__ == "__main__":
    main()
