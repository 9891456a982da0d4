/* Runs a Cortex-M ELF file from its entry point until that returns, and writes the address of each
 * instruction that executes to standard output, as 32-bit words. It is a process of its own
 * because Unicorn is under the GPL. */
#include <elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <unicorn/unicorn.h>

enum { FLASH = 0x08000000, RAM = 0x20000000, SIZE = 0x04000000, BATCH = 1 << 14 };

static uint32_t trace[BATCH];
static size_t used;

static void check(int ok, const char *what)
{
    if (!ok) {
        fprintf(stderr, "emulator: %s\n", what);
        exit(1);
    }
}

static void flush(void)
{
    check(fwrite(trace, sizeof *trace, used, stdout) == used, "cannot write the trace");
    used = 0;
}

static void record(uc_engine *uc, uint64_t address, uint32_t size, void *unused)
{
    (void)uc, (void)size, (void)unused;
    trace[used++] = (uint32_t)address;
    if (used == BATCH)
        flush();
}

int main(int argc, char **argv)
{
    static unsigned char image[SIZE];
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    check(file && fread(image, 1, SIZE, file) > sizeof(Elf32_Ehdr), "usage: emulator FILE.elf");
    const Elf32_Ehdr *header = (const Elf32_Ehdr *)image;

    uc_engine *uc;
    uc_hook hook;
    check(!uc_open(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS, &uc), "cannot start");
    check(!uc_mem_map(uc, FLASH, SIZE, UC_PROT_READ | UC_PROT_EXEC) &&
              !uc_mem_map(uc, RAM, SIZE, UC_PROT_READ | UC_PROT_WRITE) &&
              !uc_mem_map(uc, 0xe0000000, 0x10000, UC_PROT_READ | UC_PROT_WRITE),
          "cannot map memory");
    for (int n = 0; n < header->e_phnum; n++) {
        const Elf32_Phdr *part = (const Elf32_Phdr *)(image + header->e_phoff) + n;
        if (part->p_type == PT_LOAD && part->p_filesz > 0)
            check(!uc_mem_write(uc, part->p_vaddr, image + part->p_offset, part->p_filesz), "cannot load");
    }
    uint32_t sp = RAM + SIZE - 256, end = FLASH + SIZE - 16, lr = end | 1;
    uc_reg_write(uc, UC_ARM_REG_SP, &sp);
    uc_reg_write(uc, UC_ARM_REG_LR, &lr);
    uc_hook_add(uc, &hook, UC_HOOK_CODE, (void *)record, NULL, 1, 0);
    uc_err error = uc_emu_start(uc, header->e_entry | 1, end, 0, 0);
    flush();
    check(!error, uc_strerror(error));
    return 0;
}
