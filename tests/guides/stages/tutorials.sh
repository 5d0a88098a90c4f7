# The folder of the tutorials' `basic` exercise, with a way to type at Mininet's prompt.
. "$STAGES/bmv2.sh"
ip link set lo up
mkdir exercises
cp -r "$DROPSKETCH_TUTORIALS/utils" .
cp -r "$DROPSKETCH_TUTORIALS/exercises/basic" exercises
cd exercises/basic
mkfifo "$STAGE/keyboard"
exec 3<>"$STAGE/keyboard"

# The runner reads its commands from the keyboard.
stand_in sudo <<'END'
[[ $* == *run_exercise.py* ]] || exec env "$@"
exec env "$@" <&3
END

# Types the command $2, and waits until it is done.
on() {
    printf '%s\nsh touch done\n' "$2" >&3
    until rm done 2>/dev/null; do
        kill -0 $! || { cat "$STAGE"/*.output >"$STAGE/all"; cat "$STAGE/all"; return 1; }
        sleep 0.1
    done
}
