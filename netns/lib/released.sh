# shellcheck shell=bash
# For tests of this build beside the last release, which $UKAI_RELEASED names. They skip without it.

source "${BASH_SOURCE[0]%/*}/test.sh"

[[ ${UKAI_RELEASED-} ]] || skip "UKAI_RELEASED is not set; scripts/released builds that binary"
[[ -x $UKAI_RELEASED ]] || die "UKAI_RELEASED names no program; scripts/released builds one"
UKAI_RELEASED=$(realpath "$UKAI_RELEASED")

# as_released COMMAND...: runs it where `ukai` is the release, as in `as_released lab start a`.
as_released() {
    mkdir -p "$LAB/released"
    [[ -e $LAB/released/ukai ]] || ln -s "$UKAI_RELEASED" "$LAB/released/ukai"
    PATH=$LAB/released:$PATH "$@"
}

# start_mixed HOST...: starts the release on these hosts, and this build on the rest.
start_mixed() {
    local host
    for host; do
        as_released lab start "$host"
        [[ /proc/$(lab pid "$host")/exe -ef $UKAI_RELEASED ]] || die "$host does not run the release"
    done
    lab start
}
