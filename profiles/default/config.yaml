# Snakemake reads this folder by itself.
keep-going: true        # one study's failed download does not stop the others
rerun-incomplete: true  # a killed run resumes with the same command
scheduler: greedy

# Snakemake reads --configfile before the Snakefile, and meets a faulty file with a traceback.
# Only this template runs earlier, so it names the file, the line and the cause.
__use_yte__: true
__definitions__:
  - |
    import sys
    was_loaded = "chargeseg" in sys.modules
    try:
        from chargeseg import ChargesegError
        from chargeseg.config.arguments import check_own_command_line
    except ImportError:
        pass
    else:
        try:
            check_own_command_line(read=True)
        except ChargesegError as error:
            sys.exit(f"Error: {error}")
    # The Snakefile may prefer the library that lies beside it.
    for name in list(sys.modules):
        if name.partition(".")[0] == "chargeseg" and not was_loaded:
            del sys.modules[name]
