from sb3_svpg.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
