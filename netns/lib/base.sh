# shellcheck shell=bash
# What every script of the lab needs: errors, privileges, deadlines and the binary under test.

export LC_NUMERIC=C
export PATH=$PATH:/usr/sbin:/sbin
checkout=$(realpath "${BASH_SOURCE[0]%/*}/../..")

die() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 1
}

misused() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 2
}

# Prints the header comment of the running script, which is its manual.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
}

need() {
    local tool
    for tool; do
        command -v "$tool" >/dev/null || die "$tool is not installed; run $checkout/scripts/setup"
    done
}

# Runs a command as root, keeping only the variables that these scripts read.
as_root() {
    if ((EUID == 0)); then
        "$@"
        return
    fi
    command -v sudo >/dev/null || die "${1##*/} needs root and sudo is missing; run this as root"
    local name kept=()
    for name in PATH RUST_LOG WIREGUARD_GO "${!UKAI@}"; do
        [[ -v $name ]] && kept+=("$name=${!name}")
    done
    sudo env "${kept[@]}" "$@"
}

# Sets UKAI, unless the caller has, to the checkout's newest build or else an installed binary.
find_ukai() {
    local build target=${CARGO_TARGET_DIR:-$checkout/target}
    if [[ -z ${UKAI-} ]]; then
        for build in "$target"/{debug,release}/ukai; do
            [[ $build -nt ${UKAI-} ]] && UKAI=$build
        done
    fi
    UKAI=$(command -v "${UKAI:-ukai}") || die "no ukai binary; run cargo build, or set UKAI to one"
    UKAI=$(realpath "$UKAI")
    export UKAI
}

# Builds ukai as the calling user and sets UKAI to the result. PROFILE is debug or release.
build_ukai() {
    local profile=$1
    command -v cargo >/dev/null || die "cargo is missing; install Rust from https://rustup.rs"
    (cd "$checkout" && cargo build --locked --profile "${profile/debug/dev}")
    UKAI=$(cd "$checkout" && realpath "${CARGO_TARGET_DIR:-target}/$profile/ukai")
    export UKAI
}

now_ms() {
    local micros=${EPOCHREALTIME/[.,]/}
    echo "${micros%???}"
}

# Prints the seconds since a time that now_ms gave.
since() {
    local ms=$(($(now_ms) - $1))
    printf '%d.%03d\n' $((ms / 1000)) $((ms % 1000))
}

# within SECONDS COMMAND...: repeats the command until it succeeds, and fails at the deadline.
within() {
    local deadline=$(($(now_ms) + $1 * 1000))
    shift
    until "$@"; do
        (($(now_ms) < deadline)) || return 1
        sleep 0.05
    done
}
