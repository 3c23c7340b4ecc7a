# shellcheck shell=bash
# Reads a topology file. docs/lab.md describes the format.

source "${BASH_SOURCE[0]%/*}/base.sh"

# Hosts are numbered within one /24.
readonly max_hosts=250 max_topology_bytes=262144

# The result. Links are directed and keyed "FROM TO"; a loss is in thousandths.
declare -ga host_names=()
declare -gA host_number=() host_place=() host_range=() host_rate=() host_flags=()
declare -gA link_loss=() link_rate=()

# Both parsers set REPLY, or fail with the complaint in REPLY.
parse_loss() {
    if [[ $1 =~ ^([0-9]{1,3})(\.([0-9]))?%$ ]]; then
        REPLY=$((10#${BASH_REMATCH[1]} * 10 + ${BASH_REMATCH[3]:-0}))
        ((REPLY > 1000)) || return 0
    fi
    REPLY="${1@Q} is not a loss; write 0% to 100%, as in 20% or 0.5%"
    return 1
}

parse_rate() {
    local -A unit=([k]=1000 [m]=1000000 [g]=1000000000)
    if [[ ${1,,} =~ ^([1-9][0-9]{0,6})([kmg])bit(/s)?$ ]]; then
        REPLY=$((BASH_REMATCH[1] * ${unit[${BASH_REMATCH[2]}]}))
        ((REPLY > 10000000000)) || return 0
    fi
    REPLY="${1@Q} is not a rate; write 1kbit to 10gbit, as in 200kbit or 10mbit"
    return 1
}

# Prints a file as UTF-8 with plain spaces and line ends, however an editor saved it.
decode_text() {
    local encoding=
    case $(od -An -tx1 -N2 "$1" | tr -d ' ') in
        fffe | ??00) encoding=UTF-16LE ;;
        feff | 00??) encoding=UTF-16BE ;;
    esac
    if [[ $encoding ]]; then iconv -c -f "$encoding" -t UTF-8 "$1"; else cat "$1"; fi |
        LC_ALL=C sed 's/\xef\xbb\xbf//g; s/\xc2\xa0/ /g; s/\r$//; s/\r/\n/g; s/\x00/?/g'
}

bad_line() {
    die "$topology_name, line $line_number: $*"
}

declare_host() {
    [[ $1 =~ ^[a-z][a-z0-9]{0,11}$ ]] ||
        bad_line "${1@Q} is not a host name; use a letter and up to 11 more letters or digits"
    [[ -v host_number[$1] ]] && return
    ((${#host_names[@]} < max_hosts)) || bad_line "a lab has at most $max_hosts hosts"
    host_names+=("$1")
    host_number[$1]=${#host_names[@]}
}

# A -- B -> C [loss PERCENT] [rate RATE]
parse_links() {
    local from=$1 link links=() loss=0 rate=
    [[ ${2-} == @(--|->|<-) ]] ||
        bad_line "expected links such as 'a -- b -> c', or a 'host' or 'grid' statement"
    declare_host "$from"
    shift
    while [[ ${1-} == @(--|->|<-) ]]; do
        (($# > 1)) || bad_line "a host must follow $1"
        declare_host "$2"
        [[ $from != "$2" ]] || bad_line "$from cannot be linked to itself"
        [[ $1 == '<-' ]] || links+=("$from $2")
        [[ $1 == '->' ]] || links+=("$2 $from")
        from=$2
        shift 2
    done
    while (($#)); do
        case $1 in
            loss) parse_loss "${2-}" && loss=$REPLY ;;
            rate) parse_rate "${2-}" && rate=$REPLY ;;
            *) bad_line "unexpected ${1@Q}; expected --, ->, <-, loss or rate" ;;
        esac || bad_line "$REPLY"
        shift 2
    done
    for link in "${links[@]}"; do
        link_loss[$link]=$loss
        link_rate[$link]=$rate
    done
}

# host NAME [at X Y] [range METRES] [rate RATE] [ukai FLAG...]
parse_host() {
    local name=${1-} metres='(0|[1-9][0-9]{0,5})'
    declare_host "$name"
    shift
    while (($#)); do
        case $1 in
            at)
                [[ "${2-} ${3-}" =~ ^-?$metres\ -?$metres$ ]] ||
                    bad_line "a place is two whole numbers of metres, as in 'at 300 120'"
                host_place[$name]="$2 $3"
                shift 3
                ;;
            range)
                [[ ${2-} =~ ^$metres$ ]] ||
                    bad_line "a range is a whole number of metres, as in 'range 250'"
                host_range[$name]=$2
                shift 2
                ;;
            rate)
                parse_rate "${2-}" || bad_line "$REPLY"
                host_rate[$name]=$REPLY
                shift 2
                ;;
            ukai)
                # Flags keep their letter case, so they come from the line as it was written.
                host_flags[$name]=${words[*]:${#words[@]}-$#+1}
                break
                ;;
            *) bad_line "unexpected ${1@Q}; expected at, range, rate or ukai" ;;
        esac
    done
    [[ -v host_place[$name] || ! -v host_range[$name] ]] ||
        bad_line "$name has a range but no place; add 'at X Y'"
}

# grid COLUMNS ROWS [diagonals]: hosts are named like the squares of a chessboard.
parse_grid() {
    local x y columns=({a..z})
    if ! [[ $* =~ ^[1-9][0-9]?\ [1-9][0-9]?(\ diagonals)?$ ]] || (($1 > 26)); then
        bad_line "expected 'grid COLUMNS ROWS [diagonals]', with 1 to 26 columns"
    fi
    for ((y = 1; y <= $2; y++)); do
        for ((x = 0; x < $1; x++)); do
            local here=${columns[x]}$y
            declare_host "$here"
            ((x == 0)) || parse_links "$here" -- "${columns[x - 1]}$y"
            ((y > 1)) || continue
            parse_links "$here" -- "${columns[x]}$((y - 1))"
            (($# == 3)) || continue
            ((x == 0)) || parse_links "$here" -- "${columns[x - 1]}$((y - 1))"
            ((x == $1 - 1)) || parse_links "$here" -- "${columns[x + 1]}$((y - 1))"
        done
    done
}

# Every placed host is heard within its range, which is 250 m as in the detour paper unless given.
link_by_range() {
    local from to range dx dy
    for from in "${!host_place[@]}"; do
        range=${host_range[$from]:-250}
        for to in "${!host_place[@]}"; do
            dx=$((${host_place[$from]% *} - ${host_place[$to]% *}))
            dy=$((${host_place[$from]#* } - ${host_place[$to]#* }))
            if [[ $from != "$to" ]] && ((dx * dx + dy * dy <= range * range)); then
                : "${link_loss[$from $to]:=0}"
            fi
        done
    done
}

# read_topology FILE NAME: NAME is what errors call the file.
read_topology() {
    # In a UTF-8 locale, a stray byte at the end of a comment would swallow the next line.
    local LC_ALL=C topology_name=$2 line_number=0 line words
    (($(stat -Lc %s "$1") <= max_topology_bytes)) ||
        die "$2 is over $((max_topology_bytes / 1024)) KiB, the most that a topology may be"
    while IFS= read -r line || [[ $line ]]; do
        ((++line_number))
        read -ra words <<<"${line%%#*}"
        set -- "${words[@],,}"
        case ${1-} in
            '') ;;
            host) parse_host "${@:2}" ;;
            grid) parse_grid "${@:2}" ;;
            *) parse_links "$@" ;;
        esac
    done < <(decode_text "$1")
    ((${#host_names[@]})) || die "$topology_name has no hosts; start with a line such as 'a -- b'"
    link_by_range
}

# Prints what was read, as a topology file with every link spelt out.
print_topology() {
    local host link rate flags loss
    for host in "${host_names[@]}"; do
        rate=${host_rate[$host]-} flags=${host_flags[$host]-}
        echo "host $host${rate:+ rate $((rate / 1000))kbit}${flags:+ ukai $flags}"
    done
    for link in "${!link_loss[@]}"; do
        rate=${link_rate[$link]-} loss=${link_loss[$link]}
        echo "${link/ / -> } loss $((loss / 10)).$((loss % 10))%${rate:+ rate $((rate / 1000))kbit}"
    done | sort
}
