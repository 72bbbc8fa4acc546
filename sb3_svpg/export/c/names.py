"""The names that an export may take, among those of C's libraries."""

import re

# A header of ours hides one of the same name from every file that is compiled with its folder on the include path.
_HEADERS = {
    "standard C": """assert complex ctype errno fenv float inttypes iso646 limits locale math setjmp signal stdalign
        stdarg stdatomic stdbit stdbool stdckdint stddef stdfix stdint stdio stdlib stdnoreturn string tgmath threads
        time uchar wchar wctype""",
    "POSIX": """aio cpio devctl dirent dlfcn endian fcntl fmtmsg fnmatch ftw glob grp iconv langinfo libgen libintl
        monetary mqueue ndbm netdb nl_types poll pthread pwd regex sched search semaphore spawn strings stropts syslog
        tar termios trace ucontext ulimit unistd utime utmpx wordexp""",
    "common C libraries": """aliases alloca ar argp argz byteswap conio crypt direct elf envlock envz err error execinfo
        fastmath features fpu_control fstab fts gconv getopt gshadow ieee754 ieeefp ifaddrs io lastlog link malloc
        mcheck memory mntent newlib nss obstack paths picolibc picotls printf proc_service process pty re_comp reent
        regdef regexp resolv semihost sgtty shadow stab stdio_ext syscall sysexits syslimits termio thread_db ttyent
        unctrl unwind utmp values varargs wait windows""",
}
# With _init, _state or _OK, each of these is a name in those headers: sem_init, res_state and X_OK for example.
_PREFIXES = r"cnd|ex|f|inotify|fanotify|mm|mtx|ps|r|res|sem|td|w|x|(inet6|posix|pthread)_\w+"


def check_name(name: str) -> None:
    """Case does not count: some file systems ignore it, and our macros are in capitals."""
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name)):
        raise ValueError(f"name must be a letter, and then up to 99 letters, digits or _; got {name!r}")
    advice = f"Choose another, such as '{name}_policy'"
    for owner, headers in _HEADERS.items():
        if name.lower() in headers.split():
            raise ValueError(f"name={name!r} would hide the header {name.lower()}.h of {owner}. {advice}")
    if re.fullmatch(_PREFIXES, name.lower()):
        raise ValueError(f"name={name!r} would give functions or macros names that the C library has. Choose another")
    if name.lower().endswith("_tables"):
        raise ValueError(f"name={name!r} would take the file of another export's tables. {advice}")
