// What became of a packet. A program counts each in its counter `events`.
const bit<8> CLEAN_READ = 1;
const bit<8> DIRTY_READ = 2;
const bit<8> ORDERED_WRITE = 3;
const bit<8> COLLISION = 4;
const bit<8> DUPLICATE = 5;
const bit<8> OLD_TERM = 6;
const bit<32> EVENTS = 7;
