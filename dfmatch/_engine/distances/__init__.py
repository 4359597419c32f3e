"""What matching on several columns shares: coordinates, kinds, trees and first lists."""
