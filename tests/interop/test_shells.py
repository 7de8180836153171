"""The completions in real shells, and the manual page in a real formatter."""

import os
import pty
import select
import subprocess
import time

from support import Case

BASH = """
source <("$AILERON" completions bash)
read -ra COMP_WORDS <<< "$0"
[[ $0 == *" " ]] && COMP_WORDS+=("")
COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
_aileron
printf '%s\\n' "${COMPREPLY[@]}"
"""

FISH = "$AILERON completions fish | source; complete --do-complete $argv[1]"

ZSH = """
autoload -U compinit && compinit -u
source <("$AILERON" completions zsh)
aileron() { print -r -- "got: $* :end"; }
"""

# What is typed, and the one word that completes it.
CASES = [
    ("aileron keyr", "keyring"),
    ("aileron vault ver", "verify"),
    ("aileron --json secret del", "delete"),
    ("aileron --passphrase-file vault secret g", "get"),
    ("aileron action run name --no-d", "--no-daemon"),
    ("aileron doctor --j", "--json"),
]


class Shells(Case):
    def test_bash_and_fish_complete_groups_verbs_and_flags(self):
        self.env["HOME"] = str(self.folder)
        self.shell('mkdir bin; ln -s "$AILERON" bin/aileron')
        self.env["PATH"] += f":{self.folder}/bin"
        for shell, script in [("bash", BASH), ("fish", FISH)]:
            for typed, word in CASES:
                with self.subTest(shell=shell, typed=typed):
                    lines = self.call(shell, "-c", script, typed).stdout.splitlines()
                    self.assertEqual([line.split("\t")[0] for line in lines], [word])
        # SC2195: the empty place is in the list of places, where it cannot match.
        self.shell('"$AILERON" completions bash | shellcheck --shell bash --exclude SC2195 -')

    def test_zsh_completes_them_on_a_terminal(self):
        self.write(".zshrc", ZSH + "PROMPT='ready> '\n")
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        zsh = subprocess.Popen(
            ["setsid", "--ctty", "zsh", "--interactive", "--no-globalrcs"],
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            cwd=self.folder,
            env={**self.env, "HOME": str(self.folder), "TERM": "dumb"},
        )
        os.close(theirs)
        self.addCleanup(zsh.wait)
        self.addCleanup(zsh.kill)

        def read_until(end):
            shown, give_up = "", time.monotonic() + 60
            while not end(shown):
                self.assertLess(time.monotonic(), give_up, shown)
                if select.select([ours], [], [], 1)[0]:
                    shown += os.read(ours, 4096).decode()
            return shown

        read_until(lambda shown: "ready> " in shown)
        for typed, word in CASES:
            os.write(ours, f"{typed}\t\n".encode())
            shown = read_until(lambda shown: "ready> " in shown.partition(":end")[2])
            self.assertIn(f"got: {' '.join([*typed.split()[1:-1], word])} :end", shown)

    def test_the_manual_page_is_clean_roff_and_has_every_command(self):
        self.shell('"$AILERON" man > aileron.1')
        page = self.call("groff", "-man", "-ww", "-Tascii", "-P-cbou", "aileron.1")
        self.assertEqual(page.stderr, "")
        listed = self.shell('"$AILERON" --help').split("Commands:\n")[1].split("\n\n")[0]
        self.assertGreater(len(listed.splitlines()), 60)
        for line in listed.splitlines():
            self.assertRegex(page.stdout, rf"\n +{line.strip().split('  ')[0]}\b")
