#!/usr/bin/env bash
# Usage: demo/film.sh FILE.mp4
#
# Makes three minutes of drifting colour with a clock, from ffmpeg's own sources.
# The clock is cut out of a test card, so it needs no font, and its digits are moved apart.
# It is padded to 1.5 Mbit/s, and has a key frame for every 2 s segment.
set -euo pipefail

ffmpeg -nostdin -v error -y \
	-f lavfi -i 'gradients=size=64x36:rate=20:speed=0.012:nb_colors=3:c0=0x1c3f94:c1=0x12a08a:c2=0x0b1633:x0=0:y0=0:x1=63:y1=35' \
	-f lavfi -i 'testsrc2=size=128x72:rate=20' \
	-filter_complex '
		[0] format=yuv420p, scale=480:270 [colour];
		[1] format=gray, crop=40:16:28:4, untile=5x1, pad=10:16:1:0:black, tile=5x1,
			lut=y=if(gt(val\,150)\,255\,0), scale=250:80:flags=neighbor, split [ink][mask];
		[ink][mask] alphamerge [clock];
		[colour][clock] overlay=(W-w)/2:(H-h)/2' \
	-t 180 -pix_fmt yuv420p -c:v libx264 -preset ultrafast \
	-b:v 1500k -minrate 1500k -maxrate 1500k -bufsize 1500k -x264-params nal-hrd=cbr:keyint=40:scenecut=0 \
	"$1"
