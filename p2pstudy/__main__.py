from p2pstudy.cli import main

if __name__ == "__main__":
    main(prog_name="p2pstudy")
