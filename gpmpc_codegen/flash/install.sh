# Runs on a Linux ECU, with a bundle as a tar archive on standard input. It needs a POSIX shell, and tar, sha256sum,
# mktemp, readlink and "mv -T" from coreutils or BusyBox. The caller sets:
#   directory  where releases/, current and previous are kept
#   machine    what "uname -m" must say, or nothing
#   name       the start of the new release's name
#   self_test  and restart: functions
# Each phase is announced with a line that starts with "@". A link that is cut ends the script at the next one.
set -eu

point() { # make link $1 point to $2, in one step
    ln -s "$2" "$draft/.link"
    mv -T "$draft/.link" "$1"
}

discard() { # a release: only the files that it came with
    case $1 in releases/*/* | releases/.*) return 0 ;; releases/?*) ;; *) return 0 ;; esac
    [ -f "$1/SHA256SUMS" ] || return 0
    (
        cd "$1"
        while read -r _ file; do
            rm -f "./$file"
            rmdir -p "$(dirname "$file")" 2>/dev/null || true
        done <SHA256SUMS
        rm SHA256SUMS
    )
    rmdir "$1" 2>/dev/null || true
}

echo "@machine"
if [ -n "$machine" ] && [ "$(uname -m)" != "$machine" ]; then
    uname -m
    exit 1
fi

echo "@directory"
mkdir -p -- "$directory/releases"
cd -- "$directory"
for link in current previous; do
    if [ -e "$link" ] && [ ! -L "$link" ]; then
        echo "$PWD/$link is not a link"
        exit 1
    fi
done
if command -v flock >/dev/null; then
    exec 9>.lock
    flock -n 9 || { echo "another installation is running"; exit 1; }
    rm -rf releases/.gpmpc-incoming.* # left by one that was killed
fi
draft=$(mktemp -d releases/.gpmpc-incoming.XXXXXX)
trap 'rm -rf "$draft"' EXIT
trap 'exit 1' HUP INT PIPE TERM

echo "@copy"
mkdir "$draft/bundle"
tar -x -f - -C "$draft/bundle"

echo "@hashes"
(cd "$draft/bundle" && sha256sum -c SHA256SUMS >/dev/null && sha256sum SHA256SUMS)

echo "@self-test"
(cd "$draft/bundle" && self_test </dev/null 9>&-)

echo "@switch"
trap '' HUP PIPE # from here on, a cut link must not stop it half-way
release=releases/$name.${draft##*.}
old=$(readlink current || true)
mv -T "$draft/bundle" "$release"
sync
point current "$release"
sync

echo "@restart" || true
if ! restart </dev/null >"$draft/restart.log" 2>&1 9>&-; then
    if [ -n "$old" ]; then
        point current "$old"
        restart </dev/null >/dev/null 2>&1 9>&- || true
    else
        rm current
    fi
    discard "$release"
    cat "$draft/restart.log"
    exit 1
fi
case $old in
"") ;;
"releases/$name".*) discard "$old" ;; # the same bundle again: the one before it stays the last good one
*)
    older=$(readlink previous || true)
    point previous "$old"
    [ "$older" = "$old" ] || discard "$older"
    ;;
esac

echo "@done"
echo "$PWD/current"
readlink previous || true
