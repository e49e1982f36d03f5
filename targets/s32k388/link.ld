/* memory.ld is generated from target.toml. Sections of your own go after these. */
INCLUDE memory.ld
INCLUDE sections.ld
